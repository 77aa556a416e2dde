"""What users type."""

from contextlib import suppress

from fsmount.cli import mount_options
from fsmount.errors import UsageError


def options(_):
    def use(data):
        with suppress(UsageError):  # an argument cannot hold a NUL
            mount_options.parse([data.replace(b"\0", b"").decode(errors="surrogateescape")])

    return [b'cache_size=1.5GiB,key_file="a,b",uid=0,umask=027,damaged=zeros,x-a'], use


TARGETS = {"options": options}
