/* Plays the client's part in protocol/vectors.json: conformance ENDPOINT */
#include <stdio.h>
#include <unistd.h>

#include "askrel.h"

int main(int argc, char **argv) {
    askrel_client *client = askrel_connect(argv[argc - 1], "beam");
    const char *names[] = {"g", "mass"};
    double r, s, outputs[] = {-0.25, 12};
    askrel_estimate result;

    if (askrel_ask(client) != 1 || askrel_input(client, "R", &r) || askrel_input(client, "S", &s))
        return 1;
    sleep(1); /* long enough for a heartbeat */
    if (askrel_tell(client, r - s)) return 2;
    if (askrel_ask(client) != 1 || askrel_tell_outputs(client, 2, names, outputs)) return 3;
    if (askrel_ask(client) != 1 || askrel_tell_error(client, "diverged")) return 4;
    if (askrel_ask(client) != 0 || askrel_result(client, &result)) return 5;
    printf("%.17g %.17g %.17g %.17g %d %d\n", result.pf, result.beta, result.low, result.high,
           (int)result.calls, result.converged);
    if (askrel_ask(client) != -1) return 6;
    puts(askrel_error(client));
    askrel_close(client);
    return 0;
}
