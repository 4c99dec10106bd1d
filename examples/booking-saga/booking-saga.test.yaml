cases:
  - name: a trip that is paid for stays booked
    input: &trip {trip: T1, city: Lyon, agency: "https://example.com"}
    mocks:
      flight: [{error: {code: http_error, details: {status: 409}}}, {output: {id: F1}}]
      hotel: {output: {id: H1}}
    events: [{name: paid, key: T1, payload: {amount: 420}, after: 1d}]
    expect:
      output: {flight: F1, bed: H1}
      elapsed: 1d

  - name: without payment the hostel and the flight are given back
    input: *trip
    mocks:
      flight: {output: {id: F1}}
      hotel: {error: {code: http_error, details: {status: 409}}}
      hostel: {output: {id: S1}}
      hostel.undo: {output: null}
      flight.undo: {output: null}
    expect:
      status: failed
      error: {code: unpaid}
      calls:
        hostel.undo: [{url: "https://example.com/hostels/S1"}]
        flight.undo: [{url: "https://example.com/flights/F1"}]
        finally.tell: [{title: "Trip T1: failed"}]

  - name: a hotel that will not cancel does not keep the flight booked
    input: *trip
    mocks:
      flight: {output: {id: F1}}
      hotel: {output: {id: H1}}
      hotel.undo: {error: {code: http_error, details: {status: 403}}}
      flight.undo: {output: null}
    expect:
      status: failed
      cleanup_errors: [hotel.undo]
      nodes: {flight.undo: completed}
