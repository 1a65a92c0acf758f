"""The ground node for ESP32 and Pico W boards. `main.py` and `uavnode/` are what goes on the board."""
