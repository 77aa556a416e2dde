"""Each module has TARGETS. A target takes a scratch path, and gives seeds and a function."""

from tests.support import hostile


def whole_file(seed):
    def target(path):
        def use(data):
            path.write_bytes(data)
            hostile.use_everything(path, fill_damage=bool(len(data) % 2))

        return [seed(path)], use

    return target
