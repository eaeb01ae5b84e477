# Compiles the examples again after a change to their P4. Nothing else needs p4c.
P4C ?= p4c-bm2-ss

compile = cd $(<D) && $(P4C) --Wdisable=unused $(1) program.p4 -o $(2)bmv2.json --p4runtime-files $(2)p4info.txtpb

all: $(wildcard */bmv2.json */*/bmv2.json)

%/leaky/bmv2.json: %/program.p4
	$(call compile,,leaky/)

%/mended/bmv2.json: %/program.p4
	$(call compile,-DMENDED,mended/)

%/bmv2.json: %/program.p4
	$(call compile,,)
