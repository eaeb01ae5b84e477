version: 1
rules:
  - name: inside-the-slot
    assert: if(forward && media.stream == 1, media.timestamp in [1000..1999])
