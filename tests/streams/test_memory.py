import json
import mmap
import re
import subprocess
import sys
from pathlib import Path

import pytest

from fsmount.limits import MIB

# In a process of its own, as it changes the allocator for good.
_PROGRAM = """
import json, sys
from fsmount.streams.memory import address_of, reuse_freed_buffers, unfilled
before = open("/proc/self/statm").read()
for _ in range(int(sys.argv[1])):
    reuse_freed_buffers()
after = open("/proc/self/statm").read()
buffers = [unfilled(1 << 20) for _ in range(8)]
last = address_of(buffers[-1])
pages = int(after.split()[1]) - int(before.split()[1])
print(json.dumps([last, pages, open("/proc/self/smaps").read()]))
"""


def after_calls(count):
    """Whether a new buffer is where huge pages are asked for, and the pages that the calls took."""
    output = subprocess.check_output([sys.executable, "-c", _PROGRAM, str(count)])
    address, pages, maps = json.loads(output)
    areas = re.findall(r"^(\w+)-(\w+) .*?^VmFlags:(.*?)$", maps, re.MULTILINE | re.DOTALL)
    [flags] = [flags for start, end, flags in areas if int(start, 16) <= address < int(end, 16)]
    return "hg" in flags.split(), pages


def test_buffers_come_from_huge_pages_where_the_kernel_has_them():
    has_them = Path("/sys/kernel/mm/transparent_hugepage").is_dir()
    assert not after_calls(0)[0]
    assert after_calls(1)[0] == has_them


@pytest.mark.parametrize("calls", [1, 20])
def test_asking_for_them_takes_little_memory(calls):
    assert after_calls(calls)[1] * mmap.PAGESIZE < 8 * MIB


def test_a_tight_limit_on_memory_is_no_error():
    program = "from fsmount.streams.memory import reuse_freed_buffers as f; f(); print('done')"
    command = ["sh", "-c", 'ulimit -d 24576; exec "$@"', "sh", sys.executable, "-c", program]
    assert subprocess.check_output(command) == b"done\n"
