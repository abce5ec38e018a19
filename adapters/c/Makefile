CFLAGS ?= -O2 -std=c99 -Wall -Wextra -pedantic
# The package is msgpack-c from version 6 on, and msgpack before.
PACKAGES := libzmq $(shell pkg-config --exists msgpack-c && echo msgpack-c || echo msgpack)
CPPFLAGS += $(shell pkg-config --cflags $(PACKAGES))
LDLIBS += $(shell pkg-config --libs $(PACKAGES)) -pthread -lm

all: example conformance
example conformance: askrel.o
askrel.o: askrel.h

clean:
	rm -f example conformance askrel.o

libs:
	@echo $(LDLIBS)

.PHONY: all clean libs
