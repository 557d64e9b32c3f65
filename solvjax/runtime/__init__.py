"""Devices, threads and compiling."""
