"""A container's health check: fails unless the server beside it answers /healthz with 200."""

import http.client
import os
import sys

connection = http.client.HTTPConnection("127.0.0.1", int(os.environ["PRIMETONE_PORT"]), timeout=4)
connection.request("GET", "/healthz")
sys.exit(connection.getresponse().status != 200)
