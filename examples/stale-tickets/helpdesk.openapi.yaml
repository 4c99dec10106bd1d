openapi: 3.1.0
info: {title: A made-up help desk, version: "1"}
servers: [{url: "https://helpdesk.example.com/v1"}]
paths:
  /tickets:
    get:
      operationId: listTickets
      summary: Lists tickets, a page at a time.
      parameters:
        - {name: status, in: query, explode: false, schema: {type: array, items: {enum: [open, waiting, closed]}}}
        - {name: idle_days, in: query, schema: {type: integer}}
        - {name: cursor, in: query, schema: {type: string}}
      responses:
        "200": {description: The tickets and the next cursor.}
  /tickets/{id}:
    patch:
      operationId: updateTicket
      summary: Changes a ticket.
      parameters:
        - {name: id, in: path, required: true, schema: {type: integer}}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              properties:
                status: {enum: [open, waiting, closed]}
                note: {type: string}
      responses:
        "200": {description: The ticket.}
