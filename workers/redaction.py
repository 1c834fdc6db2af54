"""Keep the credentials in URLs out of logs and replies."""

import re

# Passwords hold unescaped slashes and at-signs often enough to reach for the last at-sign.
_USER_INFO = re.compile(r"(?<=://)(?:[^\s/:@]*:(?!\d+/)\S*|[^\s/]*)@")
_QUERY = re.compile(r"(://[^\s?#]*[?#])(\S*?)(?=[.,:;'\")]*(?:\s|$))")


def redact(text: str) -> str:
    """`text` with the user, password and query of every URL in it replaced by `***`."""
    return _QUERY.sub(_hide_query, _USER_INFO.sub("***@", text))


def _hide_query(match: re.Match[str]) -> str:
    # Outside HTTP, a question mark with no assignment after it is a glob's wildcard.
    scheme = match.string[max(match.start() - 5, 0) : match.start()].lower()
    secret = "=" in match[2] or scheme.endswith(("http", "https"))
    return match[1] + "***" if secret else match[0]
