name: A publisher
model: |
  model
    schema 1.1

  type user
  type robot

  type group
    relations
      define member: [user, group#member]

  type shelf
    relations
      define reader: [user, user:*, robot:*, group#member] # Robots index public shelves.

  type book
    relations
      define shelf: [shelf]
      define author: [user, user with office]
      define not: [user]
      define granted: [user]
      define read: (author or granted or reader from shelf) but not not

  condition office(ip: ipaddress, cidr: string, floor: int) {
    ip.in_cidr(cidr) && floor < 3
  }
tuples:
  - {user: "user:zoë", relation: member, object: "group:editors"}
  - {user: "group:editors#member", relation: member, object: "group:staff"}
  - {user: "group:staff#member", relation: reader, object: "shelf:drafts"}
  - {user: "user:*", relation: reader, object: "shelf:public"}
  - {user: "robot:*", relation: reader, object: "shelf:public"}
  - {user: "shelf:drafts", relation: shelf, object: "book:1"}
  - {user: "shelf:public", relation: shelf, object: "book:2"}
  - {user: "user:admin", relation: not, object: "book:2"}
  - user: user:bo
    relation: author
    object: book:1
    condition:
      name: office
      context: {cidr: 10.0.0.0/8, floor: 2}
tests:
  - name: Readers
    check:
      - users: ["user:zoë", "group:editors#member"]
        object: book:1
        assertions: {read: true}
      - user: user:*
        objects: ["book:1", "book:unheard-of"]
        assertions: {read: false}
      - {user: "robot:*", object: "book:2", assertions: {read: true}}
      - {user: "user:admin", object: "book:2", assertions: {read: false, not: true}}
      - {user: "user:bo", object: "book:1", context: {ip: 10.1.1.1}, assertions: {author: true}}
      - {user: "user:bo", object: "book:1", context: {ip: 8.8.8.8, cidr: 8.0.0.0/8}, assertions: {author: false}}
    list_users:
      - {object: "shelf:public", user_filter: [{type: user}], assertions: {reader: {users: ["user:*"]}}}
      - object: shelf:drafts
        user_filter: [{type: group, relation: member}]
        assertions: {reader: {users: ["group:editors#member", "group:staff#member"]}}
  - name: A test's own tuples
    tuples:
      - {user: "user:cy", relation: granted, object: "book:3"}
    list_objects:
      - {user: "user:cy", type: book, assertions: {read: ["book:2", "book:3"], not: []}}
