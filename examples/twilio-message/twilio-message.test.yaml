cases:
  - name: Twilio says sent, and then delivered
    input: {account: AC1, from: "+15005550006", to: "+15005550009", text: Your table is ready}
    mocks:
      send:
        status: 201
        output: {sid: SM1, status: queued}
        then:
          - {callback: {MessageSid: SM1, MessageStatus: sent}, after: 1s}
          - {callback: {MessageSid: SM1, MessageStatus: delivered}, after: 4s}
    expect:
      output: {sid: SM1}
      elapsed: 4s

  - name: a message that does not arrive fails the run
    input: {account: AC1, from: "+15005550006", to: "+15005550009", text: Your table is ready}
    mocks:
      send:
        status: 201
        output: {sid: SM1, status: queued}
        then:
          - callback: {MessageSid: SM1, MessageStatus: undelivered, ErrorCode: "30003"}
    expect:
      status: failed
      error: {code: callback_failed, message: "30003"}

  - name: a poll makes up for a lost callback
    input: {account: AC1, from: "+15005550006", to: "+15005550009", text: Your table is ready}
    mocks:
      send:
        status: 201
        output: {sid: SM1, status: queued}
        then:
          - poll: {sid: SM1, status: delivered}
    expect:
      output: {sid: SM1}
      elapsed: 5m
