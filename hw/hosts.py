"""Host names, as the links' settings give them."""


def is_host(host: str) -> bool:
    """Whether it can be looked up at all. For some that cannot, the resolver raises no OSError."""
    try:
        host.encode("idna")
    except UnicodeError:
        return False
    return bool(host) and host.isprintable() and " " not in host
