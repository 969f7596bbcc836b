import createClient from "openapi-fetch";
import type { paths } from "./grantline.js";

const grantline = createClient<paths>({
  baseUrl: process.env.GRANTLINE_URL,
  headers: { Authorization: `Bearer ${process.env.GRANTLINE_TOKEN}` },
});

const applied = await grantline.POST("/apply", {
  body: {
    scopes: { note: { reads: ["read"], writes: ["edit"] } },
    roles: { reader: { permissions: ["note.read"] } },
    users: { ann: {} },
    resources: { "note:plan": {} },
    grants: [{ subject: "user:ann", role: "reader", resource: "note:plan" }],
  },
});
if (applied.error) throw new Error(applied.error.detail);

for (const action of ["read", "edit"]) {
  const { data, error } = await grantline.POST("/authorize", {
    body: { subject: "user:ann", action, resource: "note:plan" },
  });
  if (error) throw new Error(error.detail);
  const allowed: boolean = data.allowed;
  console.log(`ann may ${allowed ? "" : "not "}${action}`);
}
