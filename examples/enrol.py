"""Randomizes one made-up subject. Set TRIALDRAW_URL, TRIALDRAW_TRIAL and TRIALDRAW_TOKEN. Needs httpx."""

import os
import sys
import time
import uuid

import httpx

url = f"{os.environ['TRIALDRAW_URL']}/api/v1/trials/{os.environ['TRIALDRAW_TRIAL']}/subjects"
subject = {"subject_id": "01-001", "site": "01", "factors": {"sex": "F", "age": 67}}
# One key for the request and all its retries. With it, this loop is safe for any POST.
headers = {"Authorization": f"Bearer {os.environ['TRIALDRAW_TOKEN']}", "Idempotency-Key": str(uuid.uuid4())}

for attempt in range(6):
    try:
        response = httpx.post(url, json=subject, headers=headers, timeout=30)
        if response.status_code < 500:
            break
    except httpx.TransportError:
        pass
    time.sleep(2**attempt)
else:
    sys.exit("No answer came. The subject may or may not be randomized: run this again.")

if response.is_error:
    sys.exit(response.json()["detail"])
print(response.json()["code"])
