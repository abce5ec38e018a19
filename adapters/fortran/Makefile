FC = gfortran
FFLAGS ?= -O2 -std=f2008 -Wall -Wextra

all: example conformance

example conformance: %: %.f90 askrel.o ../c/askrel.o
	$(FC) $(FFLAGS) -o $@ $^ $(shell $(MAKE) -s --no-print-directory -C ../c libs)

askrel.o: askrel.f90
	$(FC) $(FFLAGS) -c $<

../c/askrel.o: ../c/askrel.c ../c/askrel.h
	$(MAKE) -C ../c askrel.o

clean:
	rm -f example conformance askrel.o askrel.mod

.PHONY: all clean
