"""The version of jds."""

VERSION = "0.1.0"
