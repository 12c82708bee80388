"""Comparing what a release stored with what is read from it."""


def subset(old, new):
    """Whether ``new`` holds all of ``old``, at every depth."""
    if isinstance(old, dict):
        return all(subset(value, new[key]) for key, value in old.items())
    return (
        len(old) == len(new) and all(map(subset, old, new)) if isinstance(old, list) else old == new
    )
