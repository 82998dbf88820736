#!/bin/sh
# Randomizes one made-up subject. Set TRIALDRAW_URL, TRIALDRAW_TRIAL and TRIALDRAW_TOKEN.
# Sending a subject again is always safe, so curl may retry. The token goes in by stdin, where ps cannot show it.
set -eu

curl --silent --show-error --fail-with-body --max-time 30 --retry 5 --retry-connrefused \
    --header @- --header 'Content-Type: application/json' \
    --data '{"subject_id": "01-001", "site": "01", "factors": {"sex": "F", "age": 67}}' \
    "$TRIALDRAW_URL/api/v1/trials/$TRIALDRAW_TRIAL/subjects" <<TOKEN
Authorization: Bearer $TRIALDRAW_TOKEN
TOKEN
