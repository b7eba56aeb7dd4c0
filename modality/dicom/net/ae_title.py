"""Application entity titles (PS3.5 table 6.2-1)."""

MAX_LENGTH = 16


def problem(title: str) -> str | None:
    """Why `title` cannot be used as an AE title, or None if it can."""
    if not title.strip(" "):
        return "An AE title cannot be empty."
    if len(title) > MAX_LENGTH:
        return f"An AE title has at most {MAX_LENGTH} characters; this one has {len(title)}."
    if "\\" in title:
        return "An AE title cannot contain a backslash."
    if not (title.isascii() and title.isprintable()):
        return "An AE title can hold only unaccented letters, digits, spaces and punctuation."
    return None
