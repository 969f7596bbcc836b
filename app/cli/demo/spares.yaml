# What the examples of /docs change and remove, apart from the books that the tour asks about.
conditions:
  office: {parameters: {ip: ipaddress, cidr: string}, when: ip.in_cidr(cidr)}
  spare: {parameters: {hour: int}, when: hour < 18}

scopes:
  room: {parent: branch, reads: [enter], writes: [reserve]}
  spare: {}

roles:
  host: {display_name: Room host, permissions: [room.enter, room.reserve]}
  spare: {permissions: [room.enter]}
  spare_to_rename: {permissions: [room.enter]}

custom_roles:
  "greeter@branch:central": {display_name: Greeter, permissions: [room.enter]}
  "spare@branch:central": {permissions: [room.enter]}

schemes:
  spare: {scope: room}

rules:
  spare: {allow: [room.enter], requires: [host]}

user_types:
  volunteer: {text: Volunteer, role: host}
  spare: {text: Spare}

users:
  spare: {full_name: Spare Account}

groups:
  summer_helpers: {}
  spare: {}

resources:
  "room:study": {parent: "branch:central"}
  "room:spare": {parent: "branch:central"}

grants:
  - {subject: "user:leo", role: host, resource: "room:study"}
  - {subject: "group:summer_helpers", role: host, resource: "room:study"}

memberships:
  - {subject: "user:leo", resource: "branch:archive", slots: [card]}
