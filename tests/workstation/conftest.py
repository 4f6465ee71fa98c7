from tests.support.boards import lab
from tests.support.workstation import workstation

__all__ = ["lab", "workstation"]
