"""The methods that learn the limit state with support vector machines: ASVR and EDSD."""
