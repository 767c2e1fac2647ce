"""The HTTP and WebSocket service. Start it with `primetone serve`."""
