"""Plans one job in a process of its own, so that the page stays quick and a cancel is immediate.

Its one argument is a file with the pickled job and options, which it replaces with the plan or the
refusal. Each line that it prints is a stage and the share done.
"""

import pickle
import sys
from pathlib import Path

from companion.errors import InputError
from companion.job import JobPlan, plan_job


def main(path: Path) -> None:
    job, options = pickle.loads(path.read_bytes())
    last_line = ""

    def tell(stage: str, done: float) -> None:
        nonlocal last_line
        line = f"{stage} {done:.2f}"
        if line != last_line:
            print(line, flush=True)
            last_line = line

    answer: JobPlan | str
    try:
        answer = plan_job(job, options, tell)
    except InputError as error:
        answer = str(error)
    path.write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
