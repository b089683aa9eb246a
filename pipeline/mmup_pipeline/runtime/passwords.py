"""Keeping passwords out of what is printed or stored."""

import re

_IN_ADDRESS = re.compile(r"(://[^:/@\s]*):(?!\d+(?:[/?\s]|$))\S*@")
_AS_SETTING = re.compile(r"\b(\w*(?:password|passphrase|secret)=)[^&\s'\"]+", re.IGNORECASE)


def without_passwords(text: str) -> str:
    """A text with stars for the password of any address or connection string in it.

    >>> without_passwords("mysql://ann:p@ss@db/net and host=db password=secret")
    'mysql://ann:***@db/net and host=db password=***'
    >>> without_passwords("http://store:9000/ann@example.com.csv")
    'http://store:9000/ann@example.com.csv'
    """
    return _AS_SETTING.sub(r"\1***", _IN_ADDRESS.sub(r"\1:***@", text))
