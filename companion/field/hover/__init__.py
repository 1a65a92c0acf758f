"""Wireless charging and edge computing from hover points (Du, Yang, Wang, Zhang, Zhao and Chen 2019)."""
