"""The frame of a self-contained HTML page."""


def live_page() -> str:
    return '<!doctype html><title>Status</title><a href="status.json">status.json</a>'
