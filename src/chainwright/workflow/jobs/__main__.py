"""`python -m chainwright.workflow.jobs MODULE.FUNCTION --OPTION VALUE ... [--log FILE] [<<< SETTINGS]`"""

import gc
import sys

# Imports make many objects and no garbage, so looking for some is wasted. `run` turns this on again.
gc.disable()
try:
    from chainwright.workflow.jobs.job import run

    run(sys.argv[1:])
except KeyboardInterrupt:  # during the imports, before the job has a log for the traceback
    sys.exit(130)
