"""Reads damaged files under a memory cap, and prints each outcome that is neither a mesh nor a clear error.

Run as ``python -m tests.complexes.io.mutations FOLDER TRIALS [SEED]``. It is a process of its own, so that a
crash, a hang or the cap cannot harm the test run.
"""

import faulthandler
import json
import random
import re
import resource
import shutil
import sys
import traceback
import warnings
import zlib
from pathlib import Path

import cochain
import complexes
from complexes import read
from tests.complexes.io import samples

CAP = 2**29  # bytes beyond what the warmed-up process holds
TOKENS = [
    b"-1", b"0", b"1", b"2", b"3", b"7", b"42", b"255", b"99999999", b"2147483648", b"4000000000000", b"9" * 30,
    b"-9223372036854775808", b"1e308", b"1e-320", b"1e999", b"0.5", b"nan", b"-inf", b"x", b"", b"\xff", b'"',
]  # fmt: skip


def mutated(data, rng):
    at = rng.randrange(len(data))
    lines = data.splitlines(keepends=True)
    line, other = rng.randrange(len(lines)), rng.randrange(len(lines))
    match rng.randrange(10):
        case 0:
            return data[:at]
        case 1:
            return data[:at] + bytes([rng.randrange(256)]) + data[at + 1 :]
        case 2:
            return data[:at] + data[at + rng.choice([1, 4, 8, 50]) :]
        case 3:
            word = rng.choice([b"\xff" * 8, b"\xff\xff\xff\x7f", b"\x7f\xff\xff\xff", bytes(4), b"\0\0\0\x10"])
            return data[:at] + word + data[at + len(word) :]
        case 4:
            return b"".join(lines[:line] + lines[line + 1 :])
        case 5:
            return b"".join([*lines[:line], lines[other], *lines[line:]])
        case 6:
            pattern = rb"[A-Za-z_]+"
        case _:
            pattern = rb"-?[0-9][0-9.e+-]*"
    found = list(re.finditer(pattern, data))
    if not found:
        return data[:at]
    token = rng.choice(found)
    return data[: token.start()] + rng.choice([*TOKENS, rng.choice(found)[0]]) + data[token.end() :]


def outcome(path, is_text):
    try:
        if path.suffix == ".cplx":
            cochain.load(path)
        else:
            read(path, periodic="ring" in path.name)
    except complexes.Error as error:
        if path.stem not in str(error):
            return f"no file name: {error}"
        located = re.search(r", (line|byte) \d+: ", str(error)) or re.search("periodic|gluing|partners", str(error))
        return "refused" if located or not is_text else f"no line: {error}"
    except BaseException:
        return traceback.format_exc(limit=-2)
    return "read"


def cap_memory():
    held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (held + CAP, held + CAP))


def main(folder, trials, seed):
    warnings.simplefilter("ignore", UserWarning)
    warnings.simplefilter("error", RuntimeWarning)
    given = {path.name: path for path in folder.iterdir()}
    files = given | samples.seed_files(folder)
    files["text-points.node"] = Path(shutil.copy(folder / "text-solid.node", folder / "text-points.node"))
    shutil.copy(folder / "text-solid.ele", folder / "text-points.ele")
    ring = complexes.grid((3, 2), periodic=[True, False])
    for name in ("binary.cplx", "resealed.cplx"):
        cochain.save(files.setdefault(name, folder / name), {"c": cochain.Cochain(ring, 1, 2**70)})
    report = {name: {outcome(path, False): 1} for name, path in files.items()}
    cap_memory()
    for name, path in sorted(files.items()):
        clean, rng = path.read_bytes(), random.Random(f"{name} {seed}")
        for _ in range(0 if name.startswith("bomb") else trials):
            data = mutated(clean, rng)
            if name == "resealed.cplx":  # Damage that the checksum does not catch.
                data = data[:-4] + zlib.crc32(data[:-4]).to_bytes(4, "little")
            path.unlink()  # Overwriting would make the file system flush the old content.
            path.write_bytes(data)
            faulthandler.dump_traceback_later(60, exit=True)  # Long enough to compile a kernel.
            result = outcome(path, name.startswith("text"))
            report[name][result] = report[name].get(result, 0) + 1
        path.write_bytes(clean)
    print(json.dumps(report))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
