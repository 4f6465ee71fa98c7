import pytest

pytest.register_assert_rewrite(
    *(f"{__name__}.{name}" for name in ("browser_client", "package_clients", "recording", "video_clients"))
)
