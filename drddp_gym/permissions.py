"""Whether other users could put files in a folder. POSIX only."""

import os
import stat
from pathlib import Path


def is_private(folder: Path) -> bool:
    """Whether only this user and root can change ``folder``. It is made if it is missing."""
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        # A link's owner could point it elsewhere, so both ways to the folder count.
        places = {*folder.absolute().parents, *folder.resolve().parents}
        parents, itself = [place.stat() for place in places], folder.stat()
        owners = {status.st_uid for status in (*parents, itself, folder.lstat())}
    except OSError:
        return False
    # In a sticky folder such as /tmp, others can add entries but cannot replace ours.
    exposed = [itself, *(status for status in parents if not status.st_mode & stat.S_ISVTX)]
    return owners <= {0, os.getuid()} and not any(map(_others_can_write, exposed))


def _others_can_write(status: os.stat_result) -> bool:
    shared = status.st_mode & stat.S_IWGRP and not _is_own_group(status.st_gid)
    return bool(shared or status.st_mode & stat.S_IWOTH)


def _is_own_group(number: int) -> bool:
    """Many systems give each user a group of one, and let it write to all that they make."""
    import grp
    import pwd

    try:
        group, user = grp.getgrgid(number), pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return False
    return group.gr_name == user and set(group.gr_mem) <= {user}
