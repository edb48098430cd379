"""Lists where this working tree computes otherwise than an earlier commit did, or cannot use that commit's stores.

    python tests/compatibility/compare_with_release.py [COMMIT] [--cache DIR] [--only TEXT] [--jobs N]

Both sides run the same commands on the same studies (see cases.py), with this environment's dependencies. Their JSON
must agree to the last digit, but for version stamps, times, new keys and the wording of messages. This tree then opens
each store that the commit wrote: it must show every version as the commit did, and replay it. The exit status is 1 if
anything differs, and docs/operating/upgrading.md must then account for each kind of difference.
Set SUPPLYMIX_REAL_DATA to include SCMS and AdventureWorks.

The cases are case-study, starter, scms, scms-with-rules, adventureworks and bad-*, and the made-up tiny-*, small-*,
large-* and analyses-*, whose names go on with the seed and the method.
"""

import argparse
import hashlib
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from collections import Counter, defaultdict
from importlib import metadata
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
sys.path.insert(0, str(HERE.parent))

from compatibility.cases import all_cases, features_covered  # noqa: E402

LAST_RELEASE = "86a8551"
STORE = "supplymix.duckdb"
STAMPS = {"package_version", "created", "at"}
MESSAGES = {"warnings", "notes", "note", "error", "message", "reason"}
LIBRARIES = ["duckdb", "highspy", "numpy", "pandas", "pyomo", "scipy"]
MOST_DIFFERENCES_SHOWN = 8
ABSENT = object()


class Side:
    """One copy of the source, which runs commands in processes of its own."""

    def __init__(self, root, scratch):
        """Make a folder of links from which `root` imports as the package `supplymix`, with its own version number."""
        self.root, self.scratch = root, scratch
        package = scratch / "supplymix"
        package.mkdir(parents=True)
        folders = [root / name for name in ("flows", "tasks", "schemas", "data")]
        for source in [*(root / "flows" / "package").glob("*.py"), *folders]:
            (package / source.name).symlink_to(source)
        version = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
        about = scratch / f"supplymix-{version}.dist-info"
        about.mkdir()
        (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: supplymix\nVersion: {version}\n")

    def run(self, jobs, processes):
        """Run the commands that `jobs` has for each folder, and leave their results in its outputs.json."""
        if not jobs:
            return
        jobs_file = self.scratch / "jobs.json"
        jobs_file.write_text(json.dumps([(str(folder), commands) for folder, commands in jobs.items()]))
        environment = {key: value for key, value in os.environ.items() if not key.startswith("SUPPLYMIX_")}
        environment |= {
            "PYTHONPATH": str(self.scratch),
            "PREFECT_HOME": str(self.scratch / "prefect"),
            "SUPPLYMIX_QUIET_FOR": "0",
            "OPENBLAS_NUM_THREADS": "1",
        }
        command = [sys.executable, HERE / "run_commands.py", self.root, jobs_file]
        workers = [subprocess.Popen(command, env=environment) for _ in range(min(processes, len(jobs)))]
        statuses = [worker.wait() for worker in workers]
        if any(statuses):
            sys.exit(f"The code in {self.root} could not run the commands.")


def git(*arguments):
    """Return what git prints in this repository, as bytes."""
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout


def export(commit, folder):
    """Write the files of a commit into `folder`."""
    with tarfile.open(fileobj=io.BytesIO(git("archive", commit))) as archive:
        archive.extractall(folder, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))


def with_store_commands(commands):
    """Return the commands, and after them those that print what they stored."""
    runs = sum(command.startswith("run ") for command in commands)
    return [*commands, "history", *(f"show {version}" for version in range(1, runs + 1))]


def fingerprint(commit, folder, commands):
    """Return a hash of all that the old side's results depend on, so that the cache never serves stale ones."""
    files = sorted(filter(Path.is_file, folder.rglob("*")))
    contents = [(str(file.relative_to(folder)), hashlib.sha256(file.read_bytes()).hexdigest()) for file in files]
    libraries = [metadata.version(name) for name in LIBRARIES]
    return hashlib.sha256(json.dumps([commit, commands, contents, libraries]).encode()).hexdigest()[:12]


def read_outputs(folder):
    """Return the exit status, JSON and processor time of each command that ran in `folder`."""
    return json.loads((folder / "outputs.json").read_text())


def differences(old, new, path, wordings=None, is_message=False):
    """Yield (path, old value, new value) wherever two JSON documents differ.

    If `wordings` is a list, stamps are passed over, and pairs of differing messages are added to it instead.
    """
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:  # a later release may add keys
            if wordings is None or key not in STAMPS or key not in new:
                values = old[key], new.get(key, ABSENT)
                yield from differences(*values, f"{path}.{key}", wordings, key in MESSAGES)
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            yield f"{path} (length)", len(old), len(new)
        for index in range(max(len(old), len(new))):
            values = (side[index] if index < len(side) else ABSENT for side in (old, new))
            yield from differences(*values, f"{path}[{index}]", wordings, is_message)
    elif repr(old) != repr(new):  # unlike ==, this tells 1 from 1.0 and from true
        if wordings is not None and is_message and isinstance(old, str) and isinstance(new, str):
            wordings.append((path, old, new))
        else:
            yield path, old, new


def output_differences(old, new, wordings=None):
    """Yield the differences between two results of one command. Of a new failure, only its message is of use."""
    if old["status"] != new["status"]:
        yield "exit status", old["status"], new["status"]
        if new["status"] != 0:
            yield "$", ABSENT, new["json"]
    else:
        yield from differences(old["json"], new["json"], "$", wordings)


def stored_versions(outputs):
    """Return the numbers of the versions that a side stored for one case."""
    history = outputs["history"]
    return [row["version"] for row in history["json"]] if history["status"] == 0 else []


def old_store_commands(old, replay):
    """Return the commands that the new code runs on a store that the old code wrote."""
    versions = stored_versions(old)
    commands = ["history", *(f"show {version}" for version in versions)]
    if any(command.startswith("stress ") for command in old):
        commands.append("report --why-not 0 --excel report.xlsx")  # reads the stored scenarios and stress test
    if replay:
        commands += [f"replay {version}" for version in versions]
    return commands


def case_differences(old, new, on_old_store, wordings):
    """Yield (command, path, old value, new value) for each difference in one case."""
    for command in old:
        for difference in output_differences(old[command], new[command], wordings):
            yield command, *difference
    for command, output in on_old_store.items():
        label = f"{command}, on the old store"
        if command in old:
            for difference in output_differences(old[command], output):
                yield label, *difference
        elif output["status"] != 0 or (command.startswith("replay ") and output["json"]["matches"] is not True):
            yield label, "$", "success", output["json"]


def print_differences(name, found):
    """Print the first few differences of one case."""
    print(f"DIFFERS {name}")
    for command, path, old, new in found[:MOST_DIFFERENCES_SHOWN]:
        old, new = ("(absent)" if value is ABSENT else json.dumps(value)[:600] for value in (old, new))
        print(f"  {command}: {path}\n    old {old}\n    new {new}")
    if len(found) > MOST_DIFFERENCES_SHOWN:
        commands = dict.fromkeys(command.split()[0] for command, *_ in found)
        print(f"  and {len(found) - MOST_DIFFERENCES_SHOWN} more, in {', '.join(commands)}")


def print_coverage(old_folders):
    """Print how the old side's commands ended, and how many made-up studies that got an award have each feature."""
    endings, features = defaultdict(Counter), defaultdict(Counter)
    for name, folder in old_folders.items():
        outputs = read_outputs(folder)
        for command, output in outputs.items():
            ending = {0: "done", 2: "bad input", 3: "infeasible"}.get(output["status"], "failed")
            if ending == "done" and command.startswith("run "):
                ending = output["json"]["status"]
            if not command.startswith(("history", "show ")):
                endings[command.split()[0]][ending] += 1
        if name.startswith(("tiny", "small", "large", "analyses")):
            for topic, feature in set(features_covered(folder, outputs)):
                features[topic][feature] += 1
    for title, table in (("Commands, by how they ended", endings), ("Made-up studies with an award", features)):
        print(title)
        for topic, counts in sorted(table.items()):
            print(f"  {topic:<18}{', '.join(f'{key} {count}' for key, count in sorted(counts.items()))}")


def print_wordings(wordings, in_full):
    """Print how many messages were reworded, and on request each pair. A pair with other figures deserves a look."""

    def figures(text):
        return set(re.findall(r"\d+(?:[.,]\d+)*", text))

    pairs = {(old, new): f"{name} {path}" for name, found in wordings.items() for path, old, new in found}
    with_other_figures = {(old, new) for old, new in pairs if figures(old) != figures(new)}
    if in_full:
        for (old, new), place in pairs.items():
            mark = " (other figures)" if (old, new) in with_other_figures else ""
            print(f"REWORDED {place}{mark}\n  old {old!r}\n  new {new!r}")
    if pairs:
        print(f"{len(pairs)} messages are reworded, {len(with_other_figures)} with other figures. See --wordings.")


def run_old_side(side, commit, cases, inputs, cache, processes):
    """Run the cases that are not in the cache yet, and return each case's folder there."""
    folders, jobs, moves = {}, {}, {}
    for case in cases:
        commands = with_store_commands(case.commands)
        folders[case.name] = cache / f"{case.name}-{fingerprint(commit, inputs / case.name, commands)}"
        if not (folders[case.name] / "outputs.json").exists():
            folder = shutil.copytree(inputs / case.name, side.scratch / "cases" / case.name)
            jobs[folder], moves[folder] = commands, folders[case.name]
    print(f"Running {len(jobs)} cases with {commit[:7]}; {len(cases) - len(jobs)} are cached", flush=True)
    cache.mkdir(parents=True, exist_ok=True)
    try:
        side.run(jobs, processes)
    finally:  # after Ctrl-C too, keep what is finished
        for folder, target in moves.items():
            if (folder / "outputs.json").exists() and not target.exists():  # another comparison may share the cache
                shutil.move(folder, target)
    return folders


def run_new_side(side, inputs, old_folders, replay, processes):
    """Run each case afresh, and open a copy of its old store. Return the two sets of outputs for each case."""
    jobs = {}
    for name, old_folder in old_folders.items():
        old = read_outputs(old_folder)
        jobs[inputs / name] = list(old)
        if stored_versions(old):
            folder = side.scratch / "old-stores" / name
            folder.mkdir(parents=True)
            shutil.copyfile(old_folder / STORE, folder / STORE)
            jobs[folder] = old_store_commands(old, replay)
    print(f"Running {len(old_folders)} cases with {side.root}", flush=True)
    side.run(jobs, processes)
    return {
        name: [
            read_outputs(parent / name) if parent / name in jobs else {}
            for parent in (inputs, side.scratch / "old-stores")
        ]
        for name in old_folders
    }


def compare(options, scratch):
    """Run both sides, print the comparison, and return whether they agree."""
    commit = git("rev-parse", "--verify", f"{options.commit}^{{commit}}").decode().strip()
    release, inputs = scratch / "release", scratch / "inputs"
    export(commit, release)
    cases = [case for case in all_cases(release) if any(text in case.name for text in options.only or [""])]
    if not cases:
        sys.exit(f"No case has {' or '.join(options.only)} in its name.")
    for case in cases:
        (inputs / case.name).mkdir(parents=True)
        case.write(inputs / case.name)

    cache = (options.cache or scratch / "cache").resolve()
    old_folders = run_old_side(Side(release, scratch / "old"), commit, cases, inputs, cache, options.jobs)
    new_outputs = run_new_side(Side(ROOT, scratch / "new"), inputs, old_folders, not options.no_replay, options.jobs)

    print_coverage(old_folders)
    differing, wordings, seconds, replayed = 0, defaultdict(list), Counter(), 0
    for name, (new, on_old_store) in new_outputs.items():
        old = read_outputs(old_folders[name])
        if found := list(case_differences(old, new, on_old_store, wordings[name])):
            print_differences(name, found)
            differing += 1
        replayed += sum(command.startswith("replay ") for command in on_old_store)
        for side, outputs in (("old", old), ("new", new), ("new on the old stores", on_old_store)):
            seconds[side] += sum(output["seconds"] for output in outputs.values())
    print_wordings(wordings, options.wordings)
    print("Processor time:", ", ".join(f"{side} {total:.0f} s" for side, total in seconds.items()))
    if not os.environ.get("SUPPLYMIX_REAL_DATA"):
        print("SCMS and AdventureWorks were left out, as SUPPLYMIX_REAL_DATA is not set.")
    print(f"{differing} of {len(cases)} cases differ from {commit[:7]}. {replayed} of its versions were replayed.")
    return not differing


def main():
    """Read the options, compare, and exit with status 1 if anything differs."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("commit", nargs="?", default=LAST_RELEASE, help=f"default: {LAST_RELEASE}, the last release")
    add(
        "--cache", type=Path, metavar="DIR", help="keep the old side's studies, outputs and stores here, and reuse them"
    )
    add("--only", action="append", metavar="TEXT", help="only the cases with this in their name; may be repeated")
    add("--no-replay", action="store_true", help="show the old side's versions, but do not solve them again")
    add("--wordings", action="store_true", help="print each pair of messages that differ")
    add("--jobs", type=int, default=1, metavar="N", help="processes for each side (default: 1)")
    options = parser.parse_args()
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    with tempfile.TemporaryDirectory(prefix="supplymix-compatibility-") as scratch:
        sys.exit(0 if compare(options, Path(scratch).resolve()) else 1)


if __name__ == "__main__":
    main()
