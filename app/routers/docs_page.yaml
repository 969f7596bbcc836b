# The groups of /docs, in the order shown. Signing in is last, as it can end the reader's token.
groups:
  Decisions: May this subject do this here? Also who may, what they may, and a SQL filter for a list.
  Documents: Apply, test or export a whole policy, as YAML or JSON.
  Grants and memberships: Who holds which role, and where.
  Groups and resources: The people and the things that a policy is about.
  Policy: Scopes, roles, rules and the rest of the policy, one entry at a time.
  Custom roles: Roles that a tenant's own admin defines.
  Overviews: What each role can do, and all that a user holds.
  Changes: Who changed what, and when.
  Users: The accounts of people and services.
  API keys: Credentials for services.
  Saved for you: The caller's own settings, favourites and recent resources.
  Databases: The PostgreSQL databases that Grantline answers for, and who works in each.
  PostgreSQL roles: A database server's login roles, groups and members.
  PostgreSQL objects: A database's schemas and tables, and their owners.
  PostgreSQL privileges: Read, set, export and audit a database's privileges.
  AuthZEN: The same decisions, through the OpenID AuthZEN 1.0 API.
  Health: For probes and monitoring.
  Accounts: Sign in, sign out and change your password.

# What an operation opens with, where its schemas' examples would not work on `grantline demo`. Every pattern that
# matches applies, and a later one wins. A key is a parameter's name, `body`, or a `note` for the description.
# What is removed or renamed is a spare that no other example needs: see app/cli/demo/spares.yaml.
examples:
  DELETE /conditions/*: {name: spare}
  "* /scopes/*": {name: room}
  PUT /scopes/*: {body: {parent: branch, reads: [enter], writes: [reserve]}}
  DELETE /scopes/*: {name: spare}
  "* /roles/*": {name: host}
  PUT /roles/*: {body: {display_name: Room host, permissions: [room.enter, room.reserve]}}
  PATCH /roles/*: {name: spare_to_rename, body: {name: spare_renamed}}
  DELETE /roles/*: {name: spare}
  "* /schemes/*": {name: reference_only}
  PUT /schemes/*: {name: open_rooms, body: {scope: room, roles: {room: {member: host}}}}
  DELETE /schemes/*: {name: spare}
  "* /rules/*": {name: damaged_books_stay}
  PUT /rules/*: {name: rooms_are_open, body: {allow: [room.enter], requires: [authenticated]}}
  DELETE /rules/*: {name: spare}
  "* /user-types/*": {name: volunteer}
  PUT /user-types/*: {body: {text: Volunteer, role: host}}
  DELETE /user-types/*: {name: spare}
  GET /permissions/*: {name: book.borrow}

  "* /groups/*": {id: book_club, member: "user:noor"}
  P* /groups/{id}: {body: {description: Meets on Thursdays.}}
  PUT /groups/{id}: {id: chess_club, body: {description: Meets on Mondays., members: ["user:noor"]}}
  DELETE /groups/{id}: {id: spare}
  DELETE /groups/{id}/members/*: {member: "user:leo"}
  PUT /users/{id}/groups: {id: noor, body: {groups: [book_club]}}
  "* /resources/*": {name: "room:study"}
  PUT /resources/*: {body: {parent: "branch:central", attributes: {seats: 8}}}
  PATCH /resources/*: {body: {attributes: {seats: 12}}}
  DELETE /resources/*: {name: "room:spare"}
  "* /custom-roles/*": {name: "greeter@branch:central"}
  PUT /custom-roles/*: {body: {display_name: Greeter, permissions: [room.enter]}}
  DELETE /custom-roles/*: {name: "spare@branch:central"}
  POST /grants: {body: {subject: "user:noor", role: host, resource: "room:study"}}
  DELETE /grants: {subject: "user:leo", role: host, resource: "room:study"}
  POST /memberships: {body: {subject: "user:noor", resource: "branch:archive", slots: [card]}}
  DELETE /memberships: {subject: "user:leo", resource: "branch:archive"}
  DELETE /holdings: {subject: "group:summer_helpers"}
  GET /users/{id}/access: {id: sam}
  DELETE /users/{id}: {id: spare}

  DELETE /users/{id}/keys/*: {note: "Put in `key_id` an `id` from `GET /users/{id}/keys`."}
  DELETE /me/keys/*: {note: "Put in `key_id` an `id` from `GET /me/keys`."}
  DELETE /me/settings/*: {name: spare}
  POST /auth/token: {note: Put in your own `username` and `password`. The demo prints its admin's.}
  POST /auth/logout: {note: "On this page, press **Authorize** afterwards, log out there and sign in again."}
  POST /me/password: {note: Put your present password in `old_password`.}

  "* /databases/*": {name: library, schema: events, table: bookings}
  PUT /databases/{name}:
    name: mine
    body: {host: localhost, port: 5432, database: postgres, user: grantline_reader, password: its password}
    note: Put in the address and the login of a PostgreSQL database of your own.
  DELETE /databases/{name}: {name: spare}
  "* /databases/{name}/collaborators/*": {user: noor}
  DELETE /databases/{name}/collaborators/*: {user: leo}
  "* /databases/{name}/roles/{role}": {role: analysts}
  PUT /databases/{name}/roles/{role}: {role: volunteers}
  PATCH /databases/{name}/roles/{role}: {role: spare_to_rename, body: {name: spare_renamed}}
  DELETE /databases/{name}/roles/{role}: {role: spare, heir: manager}
  GET /databases/{name}/roles/{role}/blockers: {heir: manager}
  PUT /databases/{name}/roles/{role}/password: {body: {password: clerk-of-the-demo}}
  DELETE /databases/{name}/roles/{role}/password: {role: intern}
  DELETE /databases/{name}/roles/{role}/members/*: {member: intern}
  PUT /databases/{name}/schemas/{schema}: {schema: exhibitions}
  PUT /databases/{name}/schemas/{schema}/tables/{table}: {table: talks}
  PUT /databases/{name}/owner: {table: posters}
  DELETE /databases/*/own-rows: {table: spare}
