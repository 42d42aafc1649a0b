"""Run as a script: RAW text in, and powerio's network or its complaint out, as JSON."""

import json
import sys


def main() -> None:
    import powerio

    try:
        module = powerio.parse(sys.stdin.buffer.read(), format="psse", name="case.raw")
        answer = powerio.serialize(module).text or ""
    except powerio.PowerIOError as error:
        answer = json.dumps({"refusal": str(error)})
    sys.stdout.buffer.write(answer.encode())


if __name__ == "__main__":
    main()
