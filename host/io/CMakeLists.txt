# The parsers without dependencies are part of the core library.
