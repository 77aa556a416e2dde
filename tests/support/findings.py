"""What `info --json` prints, with no process started."""

import fsmount


def described(*sources, **options):
    with fsmount.open(*sources, **options) as evidence:
        return evidence.info()
