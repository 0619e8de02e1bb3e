"""Short descriptions of exceptions that histgof did not raise itself."""


def cause(error: Exception) -> str:
    """One line about an error from another library, to be quoted in a message."""
    return getattr(error, "strerror", None) or (
        f"{type(error).__name__}: {str(error).strip()}".splitlines()[0].rstrip(":. ")
    )


def unforeseen(error: Exception) -> str:
    """Why an object in a file has no result, when histgof did not raise the error on purpose."""
    if isinstance(error, MemoryError):
        return "There is not enough memory to test it. Use wider bins."
    return f"histgof failed on this object ({cause(error)}). Please report it."
