"""`fsmount install`."""

from __future__ import annotations

from pathlib import Path

import click

from fsmount.cli import arguments, console, helper
from fsmount.cli.mount_options import DOCUMENTED
from fsmount.text import printable


@click.command()
@click.option("--root", default="/", type=arguments.PATH, metavar="DIR", help="Work under DIR.")
@click.option("--uninstall", is_flag=True, help="Remove what was installed, and nothing else.")
@click.pass_context
def install(context: click.Context, root: str, uninstall: bool) -> None:
    """Install the mount helper, the systemd units and the manual.

    Afterwards `mount -t fsmount` and fstab lines work. They run this very copy of fsmount.

    \b
    Example:
      sudo /opt/fsmount/bin/fsmount install
    """
    from fsmount.system import files, manifest, trust
    from fsmount.system.manual import Interface

    if uninstall:
        manifest.remove_all(root, _report)
        return
    commands = context.find_root().command
    assert isinstance(commands, click.Group)
    trust.check_importable()
    interface = Interface(commands, DOCUMENTED, helper.USAGE)
    manifest.write_all(root, files.to_install(root, interface), _report)
    if path := trust.changeable_by_others():
        console.warn(
            [
                f"root will run this copy of fsmount, and another user can change {path}. "
                "Install it where only root can write, such as /opt/fsmount"
            ]
        )


def _report(verb: str, path: Path) -> None:
    console.write_text(f"{verb} {printable(str(path))}\n")
