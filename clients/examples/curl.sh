#!/bin/sh
# usage: curl.sh URL FILE
# Three requests to a primetone server, each answered with a line of JSON.
set -eu
url=$1
file=$2

post() {
    curl --silent --show-error --fail-with-body \
        --header "Authorization: Bearer ${PRIMETONE_API_KEY:-}" "$@"
    echo
}

# The tones of a capture, sent as it was saved.
post "$url/v1/tones?k=3" --request POST --upload-file - <"$file"

# The Fourier coefficients of a formula, in a band of a thousand million.
post "$url/v1/transform" --header "Content-Type: application/json" --data '{
    "k": 2, "bandwidth": 1000000000,
    "signal": {"kind": "expression", "expression": "3*cos(2*pi*104134*t)"}}'

# The grids that an instrument must sample.
post "$url/v1/plans" --header "Content-Type: application/json" --data '{
    "k": 2, "bandwidth": 1000000000, "certify": false}'
