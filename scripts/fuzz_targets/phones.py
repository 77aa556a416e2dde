"""GrayKey and UFED archives."""

from scripts.fuzz_targets import whole_file
from tests.support import hostile, phones


def blocks(path):
    """The extra field of one member. The ZIP around it stays sound."""

    def use(data):
        with phones.GrayKeyWriter(path) as archive:
            archive.folder("/a/")
            archive.entry("/a/b", b"content", extra=data[:60_000])
        hostile.use_everything(path)

    usual = phones.times(*phones.TIMES) + phones.owner(501, 20) + phones.inode(2)
    return [usual + phones.graykey(3, {b"name": b"value"})], use


TARGETS = {
    "graykey": whole_file(lambda path: phones.write_graykey(path).read_bytes()),
    "ufed": whole_file(lambda path: phones.write_ufed(path).read_bytes()),
    "phone-blocks": blocks,
}
