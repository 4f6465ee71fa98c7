"""Which wheels a node's interpreter can load."""

from dataclasses import dataclass
from functools import cached_property

from packaging import tags
from packaging.requirements import Requirement
from packaging.specifiers import InvalidSpecifier, SpecifierSet

from orchestrator.provision.on_node.survey import Facts

OLD_NAMES = {17: "manylinux2014", 12: "manylinux2010", 5: "manylinux1"}


@dataclass(frozen=True)
class Platform:
    python: str
    machine: str  # the interpreter's, not the kernel's
    glibc: str | None  # None with musl

    @classmethod
    def of(cls, facts: Facts) -> "Platform":
        return cls(facts.python, facts.machine, facts.glibc)

    def __str__(self) -> str:
        library = f"glibc{self.glibc}" if self.glibc else "musl"
        return f"python{self.version[0]}.{self.version[1]}-{self.machine}-{library}"

    @property
    def version(self) -> tuple[int, int]:
        major, minor, *_ = self.python.split(".")
        return int(major), int(minor)

    @property
    def abi(self) -> str:
        return "cp{}{}".format(*self.version)

    @cached_property
    def platform_tags(self) -> list[str]:
        """Best first. The last is what piwheels, or a build on the board itself, gives."""
        if self.glibc is None:
            names = ["musllinux_1_2", "musllinux_1_1"]
        else:
            minors = range(int(self.glibc.split(".")[1]), 4, -1)
            names = [name for n in minors for name in (f"manylinux_2_{n}", OLD_NAMES.get(n)) if name]
        return [f"{name}_{self.machine}" for name in [*names, "linux"]]

    @cached_property
    def tags(self) -> frozenset[tags.Tag]:
        compiled = tags.cpython_tags(self.version, [self.abi], self.platform_tags)
        return frozenset([*compiled, *tags.compatible_tags(self.version, self.abi, self.platform_tags)])

    def runs(self, requires_python: str | None) -> bool:
        try:
            return self.python in SpecifierSet(requires_python or "")
        except InvalidSpecifier:  # pip lets such a wheel through too
            return True

    def needs(self, requirement: Requirement) -> bool:
        """pip judges markers by the interpreter that runs it, even when it downloads for another."""
        environment = {
            "python_version": "{}.{}".format(*self.version),
            "python_full_version": self.python,
            "implementation_version": self.python,
            "platform_machine": self.machine,
            "extra": "",
        }
        return requirement.marker is None or requirement.marker.evaluate(environment)
