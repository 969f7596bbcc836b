"""Steps that many tests of accounts take."""

FIRST, CHOSEN = "a first password", "a chosen password"


async def try_sign_in(service, username, password, client=None, address=None):
    """The server believes X-Forwarded-For from loopback, as it would from a proxy on its own machine."""
    headers = {"X-Forwarded-For": address} if address else {}
    form = {"username": username, "password": password}
    return await (client or service.client()).post("/auth/token", data=form, headers=headers)


async def with_password(admin, user_id, /, **entry):
    """A new user who has chosen their password, signed in."""
    await admin.ok("PUT", f"/users/{user_id}", json={"full_name": user_id.title(), "password": FIRST} | entry)
    one_time = await admin.service.sign_in(user_id, FIRST)
    await one_time.ok("POST", "/me/password", json={"old_password": FIRST, "new_password": CHOSEN})
    return await admin.service.sign_in(user_id, CHOSEN)


async def status(client, method, path, body=None, **request):
    return (await client.request(method, path, json=body, **request)).status_code


async def code(client, method, path, body=None):
    return (await client.request(method, path, json=body)).json().get("code")
