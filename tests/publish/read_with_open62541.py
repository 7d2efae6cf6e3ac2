"""Subscribes with open62541, asks the test to cut the connection, and prints what it saw."""

import json
import sys
import time

import o6


def wait_for(count):
    while len(sequences) < count:
        time.sleep(0.01)


sequences, deleted = [], []
with o6.Client(sys.argv[1]) as client:
    subscription = client.createSubscription(10.0, onDeleted=deleted.append)
    keys = {"subscription": subscription, "queueSize": 1000}
    client.monitor("ns=2;s=Sequence", lambda value: sequences.append(int(value)), 0.0, **keys)
    wait_for(10)
    print("cut", flush=True)
    wait_for(len(sequences) + 30)
    report = {
        "sequences": list(sequences),
        "deleted": bool(deleted),
        "turbine": client.read("ns=2;s=Turbine"),
        "names": [each.browseName.name for each in client.browse("ns=2;s=Windobs")],
    }
print(json.dumps(report))
