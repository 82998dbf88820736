# Randomizes one made-up subject. Set TRIALDRAW_URL, TRIALDRAW_TRIAL and TRIALDRAW_TOKEN. Needs httr2 and jsonlite.
library(httr2)

# Ids and site codes are text: as a number, 01 would lose its zero.
subject <- list(subject_id = "01-001", site = "01", factors = list(sex = "F", age = 67))

answer <- request(Sys.getenv("TRIALDRAW_URL")) |>
  req_url_path_append("api/v1/trials", Sys.getenv("TRIALDRAW_TRIAL"), "subjects") |>
  req_auth_bearer_token(Sys.getenv("TRIALDRAW_TOKEN")) |>
  req_body_json(subject) |>
  req_timeout(30) |>
  req_retry(max_tries = 6) |> # Sending a subject again is always safe.
  req_error(body = \(refusal) resp_body_json(refusal, check_type = FALSE)$detail) |>
  req_perform() |>
  resp_body_json()

writeLines(answer$code)
