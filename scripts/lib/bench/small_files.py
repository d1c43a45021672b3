"""small_files.py COUNT: prints a tar archive of COUNT files, 50 to a folder.

Sizes are spread evenly over the powers of two from 128 bytes to 32 KiB, much
like those of a source tree. The archive is the same each time.
"""

import io
import random
import sys
import tarfile

generator = random.Random(0)
with tarfile.open(fileobj=sys.stdout.buffer, mode="w|") as archive:
    for number in range(int(sys.argv[1])):
        content = generator.randbytes(round(128 * 256 ** generator.random()))
        member = tarfile.TarInfo(f"small/folder-{number // 50}/file-{number}")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
