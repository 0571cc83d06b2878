"""Faults that only the server's log shows."""

import re

# SIGKILL is left out: it comes from a crash test, never from a fault in the server.
FAULT = re.compile(
    r"terminated by signal (?!9\b)|TRAP:|PANIC:"
    r"|WARNING: .*(leak|was not closed|still referenced|still active|problem in alloc set)"
)


class LogWatch:
    """Reports each fault in a cluster's log once."""

    def __init__(self, cluster):
        self.path = cluster.log_path
        self.position = 0

    def assert_clean(self):
        if not self.path.exists():  # The test has closed its cluster itself.
            return
        with self.path.open("rb") as log:
            log.seek(self.position)
            news = log.read().decode(errors="replace")
            self.position = log.tell()
        fault = FAULT.search(news)
        assert not fault, (
            "the server logged a fault:\n" + news[max(0, fault.start() - 500) :][:3000]
        )
