// The router of the story about the intrusion detector.
#include "../network-ids/program.p4"
