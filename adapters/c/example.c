/* The tip deflection of a cantilever (Wu et al. 2001): example ENDPOINT [KEY SERVER_KEY] */
#include <math.h>
#include <stdio.h>

#include "askrel.h"

static int solve(askrel_client *client) {
    const double length = 100, width = 2.45, height = 3.88;
    double e, x, y;
    if (askrel_input(client, "E", &e) || askrel_input(client, "X", &x) ||
        askrel_input(client, "Y", &y))
        return -1;
    const double bending = hypot(y / (height * height), x / (width * width));
    return askrel_tell(client, 4 * pow(length, 3) / (e * width * height) * bending);
}

int main(int argc, char **argv) {
    askrel_client *client = askrel_connect(argc > 1 ? argv[1] : "tcp://127.0.0.1:5757", NULL);
    askrel_estimate result;
    int status = !client ? -1 : argc > 3 ? askrel_use_keys(client, argv[2], argv[3]) : 0;
    while (status == 0 && (status = askrel_ask(client)) == 1) status = solve(client);
    if (status == 0) status = askrel_result(client, &result);
    if (status == 0)
        printf("pf %.4e after %d runs. %s\n", result.pf, (int)result.calls, result.reason);
    else
        fprintf(stderr, "%s\n", askrel_error(client));
    askrel_close(client);
    return status != 0;
}
