"""AFF, AFF4, CLBX and the ZIP under them."""

from scripts.fuzz_targets import whole_file
from tests.support import hostile
from tests.support.zips import write_zip


def one_member(kind):
    """The first byte picks the member that the rest replaces. The ZIP around it stays sound."""

    def target(path):
        members = hostile.sample_members(kind, path)
        names = [name for name in members if not name.startswith("filesystem")]

        def use(data):
            changed = members | {names[data[0] % len(names)]: data[1:]} if data else members
            hostile.use_everything(write_zip(path, changed), fill_damage=bool(len(data) % 2))

        return [bytes([number]) + members[name] for number, name in enumerate(names)], use

    return target


def ufd(path):
    write_zip(path.with_name("a.zip"), {"version": b"CLBX-0.3.1"})
    return whole_file(lambda _: b"[Dumps]\r\nFileDump=a.zip\r\n[SHA256]\r\na.zip=00\r\n")(path)


def salvage(path):
    def use(data):
        path.write_bytes(data)
        hostile.use_everything(path, salvage=True, fill_damage=bool(len(data) % 2))

    return list(hostile.cut_zips(path)), use


TARGETS = {
    "aff": whole_file(lambda _: hostile.sample_aff()),
    "zip": whole_file(hostile.sample_zip),
    **{kind: one_member(kind) for kind in hostile.KINDS},
    "ufd": ufd,
    "salvage": salvage,
}
