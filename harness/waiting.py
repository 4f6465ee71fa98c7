from emulation.linux.process import wait_until


def wait_for(condition, seconds=120):
    """The first true value of `condition()`. Unlike `wait_until`, it raises if none comes."""
    value = None

    def holds():
        nonlocal value
        value = condition()
        return value

    assert wait_until(holds, seconds), f"the condition did not hold within {seconds} s"
    return value
