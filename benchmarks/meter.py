"""Run a command for at most some seconds. Print its seconds, peak memory in bytes and exit code.

A child's peak memory starts at its parent's, so the parent must be a process as small as this.
"""

import resource
import subprocess
import sys
import threading
import time

if __name__ == "__main__":
    start = time.perf_counter()
    with subprocess.Popen(sys.argv[2:], stdout=subprocess.DEVNULL) as process:
        alarm = threading.Timer(float(sys.argv[1]), process.kill)
        alarm.start()
        code = process.wait()
        alarm.cancel()
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(seconds, peak * (1 if sys.platform == "darwin" else 1024), code)
