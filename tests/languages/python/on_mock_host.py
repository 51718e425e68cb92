"""For ../extras.py: delivers MATCH on the mock host for each line of extras, and prints each answer."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).with_name("sdk")))

import extras_receiver  # noqa: F401
from wasmcast_guest import Intent, values
from wasmcast_guest.testing import TestHost

for line in sys.stdin:
    print(TestHost().deliver("Extras", Intent("MATCH", values.json_in(line)), ordered=True).result.data)
