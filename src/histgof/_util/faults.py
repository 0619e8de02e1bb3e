"""Short descriptions of exceptions that histgof did not raise itself."""


def cause(error: Exception) -> str:
    """One line about an error from another library, to be quoted in a message."""
    return getattr(error, "strerror", None) or (
        f"{type(error).__name__}: {str(error).strip()}".splitlines()[0].rstrip(":. ")
    )


def own_fault(error: Exception) -> str:
    """Why an object in a file has no result, when the reason is a bug in histgof."""
    return f"histgof failed on this object ({cause(error)}). Please report it."
