name: booking-saga
description: Books a flight and a hotel, and waits three days for the payment. If any of that fails, it cancels them.
inputs:
  trip: {type: string}
  city: {type: string}
  agency: {type: string, description: The URL of the booking service.}
nodes:
  flight:
    use: http
    with: {url: "{{ input.agency }}/flights", json: {to: "{{ input.city }}"}}
    retry: {max: 5, jitter: 0.5, if: "error.details.status in [409, 503] or error.code == 'network_error'"}
    undo: {use: http, with: {method: DELETE, url: "{{ input.agency }}/flights/{{ data.id }}"}, retry: 5}
  hotel:
    use: http
    after: flight
    with: {url: "{{ input.agency }}/hotels", json: {in: "{{ input.city }}"}}
    catch: {full: "error.details.status == 409"}
    undo: {use: http, with: {method: DELETE, url: "{{ input.agency }}/hotels/{{ data.id }}"}, retry: 5}
  hostel:
    use: http
    after: hotel.full
    with: {url: "{{ input.agency }}/hostels", json: {in: "{{ input.city }}"}}
    undo: {use: http, with: {method: DELETE, url: "{{ input.agency }}/hostels/{{ data.id }}"}, retry: 5}
  payment:
    use: race
    after: [hotel, hostel]
    nodes:
      # Send it with: stockpot event paid TRIP '{"amount": 420}'
      paid: {use: wait, with: {event: paid, key: "{{ input.trip }}", timeout: 30d}}
      late: {use: delay, with: {for: 3d}}
  unpaid:
    use: fail
    after: payment.late
    with: {code: unpaid, message: "Trip {{ input.trip }} was not paid for in three days."}
finally:
  tell:
    use: notify
    with: {title: "Trip {{ input.trip }}: {{ run.status }}", message: "{{ run.error.message | default('') }}"}
output:
  flight: "{{ nodes.flight.id }}"
  bed: "{{ nodes.hotel.id if nodes.hotel is defined else nodes.hostel.id | default(none) }}"
