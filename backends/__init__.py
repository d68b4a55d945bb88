"""Settings, Redis, the blob store, guarded HTTP and the other parts that every role stands on."""

from backends.compatibility.finder import install

install()
